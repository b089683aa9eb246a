"""The exact search, among the few agents whose plans the relaxation leaves in doubt."""
