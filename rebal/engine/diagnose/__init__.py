"""Why an answer is as it is: conflicts, shadow prices and the reason for each trade."""
