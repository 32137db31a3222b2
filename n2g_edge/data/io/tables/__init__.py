"""Tables as people and spreadsheets save them: from text or sheets to named columns of numbers."""
