"""How Crowdix and the services around it are run."""
