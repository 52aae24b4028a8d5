"""Sources such as wind and sun, which may be curtailed."""
