"""What plain sampling cannot give: a bound on the distance, and the rate of rare failures."""
