"""Names a wrong convention by trying the alternatives on the data. None of them is ever applied to a result."""
