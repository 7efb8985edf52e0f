"""What each node does with samples and messages. Nothing here knows of radios or sockets."""
