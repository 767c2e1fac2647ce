"""What every format leaves to one place: the channel, the clock, its unit and missing values."""
