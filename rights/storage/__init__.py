"""What all records share: transactions, ids, paging, running counts, clean-ups and retention."""
