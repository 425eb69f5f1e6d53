"""Users' lists, arrays and data frames, however they were typed, saved and parsed."""
