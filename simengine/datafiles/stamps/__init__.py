"""When each row is: dates, clock times, time zones and typical years."""
