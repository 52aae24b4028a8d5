"""Values that change with time: their sources, and the errors of their forecasts."""
