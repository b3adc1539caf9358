#!/bin/sh
# Makes one key and certificate for a whole cluster, and the Dask settings that require them.
# Usage: sh cluster/tls.sh FOLDER. Copy FOLDER to the same path on every host, and there run
#   export DASK_CONFIG=FOLDER/dask.yaml
set -eu
umask 077
mkdir "$1"
cd "$1"
openssl req -x509 -newkey rsa:3072 -nodes -days 730 -subj /CN=solarboost -keyout key.pem -out cert.pem
cat > dask.yaml <<EOF
distributed:
  comm:
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: "$PWD/cert.pem"
      scheduler: &own {key: "$PWD/key.pem", cert: "$PWD/cert.pem"}
      worker: *own
      client: *own
EOF
