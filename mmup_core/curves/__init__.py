"""Each agent's least cost for every number of upgrades. No budget or penalty is needed here."""
