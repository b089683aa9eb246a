"""Why a link is in a plan or out of it: its worth to its site, and the plan that goes without."""
