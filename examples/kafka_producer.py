"""Send each site of a CSV file to a Kafka topic, for `mmup plan` or `mmup watch` to read.

    python examples/kafka_producer.py data/tiny.csv localhost:9092 links

It is one transaction, so no plan has only some of these sites. Give the topic
`cleanup.policy=compact`. To remove a site, send its key with the value None.
"""

import csv
import io
import sys
from collections import defaultdict

from confluent_kafka import Producer

path, servers, topic = sys.argv[1:]
sites = defaultdict(list)
with open(path, newline="", encoding="utf-8-sig") as file:
    header, *rows = csv.reader(file)
for row in rows:
    sites[row[header.index("agent")]].append(row)

settings = {"transactional.id": f"{topic}-producer", "enable.metrics.push": False}
producer = Producer({"bootstrap.servers": servers, **settings})
producer.init_transactions(60)
producer.begin_transaction()
for site, links in sites.items():
    csv.writer(value := io.StringIO()).writerows([header, *links])
    producer.produce(topic, key=site, value=value.getvalue())
producer.commit_transaction()
print(f"Sent {len(sites)} sites to {topic}")
