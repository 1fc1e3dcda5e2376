"""The two ends of the monotonic clock."""

LONG_AGO = float("-inf")  # for what has not happened yet, and for a hold that is over
NEVER = float("inf")  # for a deadline that there is not
