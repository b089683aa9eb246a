"""What a capable user would write instead. None of it uses mmup."""
