name: race
nodes:
  first:
    use: race
    nodes:
      paid: {use: wait, with: &paid {event: paid, key: "{{ input.order }}"}}
      late: {use: delay, with: {for: "{{ input.patience }}"}}
  missed:
    use: http
    after: first.late
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
  again: {use: wait, after: missed, with: *paid}
  second: {use: wait, after: [first.paid, again], with: *paid}
  close: {use: http, after: second, with: *work}
output:
  heard: ["{{ nodes.again | default(nodes.first) }}", "{{ nodes.second }}"]
  close: "{{ nodes.close }}"
