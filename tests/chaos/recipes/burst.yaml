name: burst
nodes:
  jobs:
    use: foreach
    with: {items: "{{ range(input.size) | list }}", concurrency: 200}
    nodes:
      job:
        use: http
        with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
  close:
    use: http
    after: jobs
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output: {jobs: "{{ nodes.jobs }}", close: "{{ nodes.close }}"}
