"""From files to checked Arrow tables, for edges and the agents file alike."""
