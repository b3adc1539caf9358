"""Reading any table: its container, header, numbers and times. Nothing here knows what it measures."""
