"""Work on flat columns, with no knowledge of planning: Arrow, ragged arrays, sorts and sums."""
