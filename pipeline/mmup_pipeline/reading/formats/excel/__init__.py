"""Excel workbooks, whose cells calamine reads."""
