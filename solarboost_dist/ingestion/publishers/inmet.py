"""Brazil's automatic stations (INMET). Radiation is the sum of the hour before its stamp, in UTC."""

from .publisher import Layout, Publisher

HOURLY = Layout("mean-end", "instant", "UTC", blank_at_night=(-15, -50))

PUBLISHER = Publisher(
    "INMET",
    variables={
        "temperature": ["TEMPERATURA DO AR - BULBO SECO, HORARIA"],
        "humidity": ["UMIDADE RELATIVA DO AR, HORARIA"],
        "wind_speed": ["VENTO, VELOCIDADE HORARIA"],
    },
    layout=lambda head: HOURLY if head.has("RADIACAO GLOBAL") and "codigo" in head.facts else None,
)
