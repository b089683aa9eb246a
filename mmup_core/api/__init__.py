"""The functions and classes that `mmup_core` exports for agents in memory."""
