"""From a table, wide or tall, to the channels of a recording."""
