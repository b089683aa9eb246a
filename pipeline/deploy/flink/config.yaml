# The local cluster. cluster.py adds its ports and folders.
jobmanager.rpc.address: 127.0.0.1
jobmanager.bind-host: 127.0.0.1
rest.address: 127.0.0.1
rest.bind-address: 127.0.0.1
taskmanager.host: 127.0.0.1
taskmanager.bind-host: 127.0.0.1

# Beam keeps a Python worker from one stage to the next only if Flink's own class loader has Beam.
classloader.resolve-order: parent-first

# Without a restart strategy, a batch job fails with its first TaskManager. One lost host can take
# several attempts, as Flink finds out which results went with it.
restart-strategy.type: fixed-delay
restart-strategy.fixed-delay.attempts: 10
restart-strategy.fixed-delay.delay: 2 s
# Two heartbeats that cannot be delivered mark a TaskManager dead. A slow one has the timeout.
heartbeat.interval: 1 s
heartbeat.timeout: 2 min
pekko.ask.timeout: 2 min

# Flink only passes the rows on, through its disk, so it needs little memory. Its start scripts
# would derive these from one total; cluster.py starts the JVMs itself.
taskmanager.numberOfTaskSlots: 1
taskmanager.cpu.cores: 1
taskmanager.memory.framework.heap.size: 128 mb
taskmanager.memory.framework.off-heap.size: 128 mb
taskmanager.memory.task.heap.size: 640 mb
taskmanager.memory.task.off-heap.size: 256 mb
taskmanager.memory.managed.size: 256 mb
# Each shuffle that is being written takes 16 MB of this. A budget in money needs more than 64.
taskmanager.memory.network.min: 192 mb
taskmanager.memory.network.max: 192 mb
taskmanager.memory.jvm-metaspace.size: 512 mb
taskmanager.memory.jvm-overhead.min: 192 mb
taskmanager.memory.jvm-overhead.max: 192 mb
