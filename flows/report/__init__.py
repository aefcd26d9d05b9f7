"""The morning report: one page of HTML that needs no network."""
