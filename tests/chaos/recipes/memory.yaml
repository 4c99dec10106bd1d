name: memory
nodes:
  fresh: {use: dedupe, with: {items: "{{ input.tickets }}"}}
  counts:
    use: foreach
    after: fresh
    with: {items: "{{ range(input.size) | list }}", concurrency: 3}
    nodes:
      tell:
        use: http
        with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
        throttle: {limit: 2, per: 1s, key: service}
      count: {use: state, after: tell, with: {key: counter, op: add}}
  close: {use: http, after: counts, with: *work}
output: {fresh: "{{ nodes.fresh }}", counts: "{{ nodes.counts }}", close: "{{ nodes.close }}"}
