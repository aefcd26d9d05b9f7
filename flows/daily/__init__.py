"""One date's work: what it reads, what it computes and the rows it stores."""
