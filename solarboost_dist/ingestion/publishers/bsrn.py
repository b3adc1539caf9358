"""The Baseline Surface Radiation Network's station-to-archive files. They are not read."""

from .publisher import Publisher, Unheaded

REFUSAL = (
    "is a BSRN station-to-archive file, which is not read; convert it to CSV with pvlib.iotools.read_bsrn"
)

PUBLISHER = Publisher("BSRN", unheaded=Unheaded(r"\*[UC]0001\s", refusal=REFUSAL))
