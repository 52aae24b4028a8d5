"""What every table of a scenario is made of: keys, their values and the clock."""
