"""The real agent on a virtual clock, against made-up queues, workers and memory."""
