"""The methods of Clemons's dissertation (2010), kept to be compared with."""
