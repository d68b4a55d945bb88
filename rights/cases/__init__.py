"""Cases: one owner's findings against one party, from the first sighting to removal or payment.

Findings are filed in their cases as they are written, so this package must be importable from `rights.findings`. That
is why it exports nothing here. `rights.cases.store.Cases` is the class to use.
"""
