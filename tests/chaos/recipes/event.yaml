name: event
nodes:
  first: {use: wait, with: {event: bell, timeout: "{{ input.patience }}"}}
  missed:
    use: http
    after: first.error
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
  again: {use: wait, after: missed, with: {event: bell}}
  second: {use: wait, after: [first, again], with: {event: bell}}
  card: {use: wait, after: second, with: {event: card}}
  close: {use: http, after: card, with: *work}
output:
  heard: ["{{ nodes.first | default(nodes.again) }}", "{{ nodes.second }}", "{{ nodes.card }}"]
  close: "{{ nodes.close }}"
