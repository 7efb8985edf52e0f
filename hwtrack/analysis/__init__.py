"""What can be learned from a record: its noise, its limits and its forecasts."""
