name: batch
nodes:
  dishes:
    use: foreach
    with: {items: "{{ range(input.size) | list }}", batch: 3, concurrency: 2}
    nodes:
      wash:
        use: http
        with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
      dry: {use: http, after: wash, with: *work}
    output: {wash: "{{ nodes.wash }}", dry: "{{ nodes.dry }}"}
  close: {use: http, after: dishes, with: *work}
output: {dishes: "{{ nodes.dishes }}", close: "{{ nodes.close }}"}
