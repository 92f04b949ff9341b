"""Plans: the stages that answer a query, their operators, and the tasks that run them."""
