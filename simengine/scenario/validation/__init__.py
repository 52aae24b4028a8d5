"""What is wrong or doubtful in a scenario, and what was understood of it."""
