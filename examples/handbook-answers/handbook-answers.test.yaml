cases:
  - name: the two nearest passages are the sources
    input:
      question: How long does soup keep?
      passages: [Knives are sharpened on Mondays., Stock keeps for a week., Soup keeps for three days.]
    mocks:
      passages: {output: {vectors: [[0, 0, 1], [0.6, 0.8, 0], [1, 0.1, 0]], usage: {input_tokens: 21}}}
      question: {output: {vector: [1, 0, 0], vectors: [[1, 0, 0]], usage: {input_tokens: 6}}}
      answer: {output: {text: Three days.}}
    expect:
      output:
        answer: Three days.
        sources: [Soup keeps for three days., Stock keeps for a week.]

  - name: no model is asked if the question gets no vector
    input:
      question: How long does soup keep?
      passages: [Soup keeps for three days.]
    mocks:
      passages: {output: {vectors: [[1, 0, 0]], usage: {input_tokens: 7}}}
      question: {error: {code: http_error, message: The key is wrong.}}
    expect:
      status: failed
      error: {code: http_error, node: question}
