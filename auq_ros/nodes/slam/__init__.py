"""`slam_node`: the mapper of `auq_ros.slam.live` on topics and TF."""
