"""The five-minute files of the US Climate Reference Network."""

from .publisher import Publisher, Unheaded

PUBLISHER = Publisher(
    "USCRN",
    unheaded=Unheaded(
        opening=r"(?=\d{5} \d{8} \d{4} \d{8} \d{4}( +\S+){18} *\r?\n)",
        fields=23,
        end=((1, 2), "%Y%m%d %H%M"),
        columns={"longitude": 6, "latitude": 7, "temperature (C)": 8, "GHI (W/m2)": 10, "RH (%)": 15},
        flagged=(10, 15),
    ),
)
