"""Ray: connecting, pools of actors, and the pipeline that drives a job through them."""
