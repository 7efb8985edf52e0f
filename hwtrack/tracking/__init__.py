"""Following one link's phase, forecasting it, and checking the forecasts."""
