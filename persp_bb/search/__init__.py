"""What every tree shares: the incumbent, pseudo-costs, the search over a relaxator, and its guards."""
