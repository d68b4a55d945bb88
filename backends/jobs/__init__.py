"""The job ledger, Celery's queues, and the values that the crawler and the workers hand to each other."""
