"""`mmup export`: a plan as work orders, with all the columns of each link's input row."""
