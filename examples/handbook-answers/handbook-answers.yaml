name: handbook-answers
description: Answers a question from the two passages of a handbook that are nearest to it in meaning.
inputs:
  question: {type: string}
  passages: {type: array, items: {type: string}, minItems: 1}
nodes:
  passages:
    use: embed
    with: {provider: openai, connection: embedder, model: text-embedding-3-small, input: "{{ input.passages }}"}
  question:
    use: embed
    with:
      provider: openai
      connection: embedder
      model: text-embedding-3-small
      input: "{{ input.question }}"
      purpose: query
  nearest:
    use: sql
    after: [passages, question]
    with:
      query: |
        with passages as (
          select unnest({{ input.passages }}) as text, unnest({{ nodes.passages.vectors }}::double[][]) as vector
        )
        select text, list_cosine_similarity(vector, {{ nodes.question.vector }}::double[]) as score
        from passages order by score desc limit 2
  answer:
    use: llm
    after: nearest
    with:
      provider: openai
      connection: writer
      model: gpt-6.1-terra
      system: Answer in one sentence, from the passages alone. If they do not tell, say so.
      prompt: |
        {% for each in nodes.nearest %}- {{ each.text }}
        {% endfor %}
        {{ input.question }}
output:
  answer: "{{ nodes.answer.text }}"
  sources: "{{ nodes.nearest | map(attribute='text') | list }}"
