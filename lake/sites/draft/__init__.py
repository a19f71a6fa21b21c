"""`init`: a first site file for a folder."""
