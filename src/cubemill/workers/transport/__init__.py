"""How workers are started and woken: a local process pool, or Celery."""
