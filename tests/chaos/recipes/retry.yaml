name: retry
nodes:
  first:
    use: http
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
  job:
    use: http
    after: first
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
  review: {use: approval, after: first}
  bell: {use: wait, after: first, with: {event: bell}}
  # Raised only after the retry, so the first attempt cannot complete before it is canceled.
  go: {use: wait, after: [job, review, bell], with: {event: go}}
  close: {use: http, after: go, with: *work}
output:
  first: "{{ nodes.first }}"
  job: "{{ nodes.job }}"
  review: "{{ nodes.review }}"
  heard: ["{{ nodes.bell }}"]
  close: "{{ nodes.close }}"
