"""Fetches two small models and writes them as llama.cpp reads them: python tests/partners/model_files.py FOLDER

Their makers publish only safetensors, and llama.cpp's own converter needs PyTorch. This needs the group `models`.
"""

import json
import sys
from pathlib import Path

import gguf
import numpy
from huggingface_hub import hf_hub_download

CHAT = "HuggingFaceTB/SmolLM2-135M-Instruct"
EMBEDDING = "sentence-transformers/all-MiniLM-L6-v2"


def read(model, name):
    return json.loads(Path(hf_hub_download(model, name)).read_text())


def tensors(model):
    content = Path(hf_hub_download(model, "model.safetensors")).read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    for name, each in json.loads(content[8:start]).items():
        if each.get("dtype") in ("F32", "BF16") and not name.startswith("pooler."):
            first, last = each["data_offsets"]
            raw = content[start + first : start + last]
            bits = (
                numpy.frombuffer(raw, "<u4")
                if each["dtype"] == "F32"
                else numpy.frombuffer(raw, "<u2").astype("<u4") << 16
            )
            yield name, bits.view("<f4").reshape(each["shape"])


def begin(path, architecture, config):
    writer = gguf.GGUFWriter(path, architecture)
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_head_count(config["num_attention_heads"])
    return writer


def add_words(writer, tokenizer, spelled):
    special = {each["content"] for each in tokenizer["added_tokens"]}
    words = sorted(tokenizer["model"]["vocab"], key=tokenizer["model"]["vocab"].get)
    writer.add_token_list([word if word in special else spelled(word) for word in words])
    writer.add_token_types([gguf.TokenType.CONTROL if word in special else gguf.TokenType.NORMAL for word in words])


def finish(writer, architecture, config, named):
    names = gguf.get_tensor_name_map(architecture, config["num_hidden_layers"])
    for name, tensor in named:
        writer.add_tensor(names.get_name(name, try_suffixes=(".weight", ".bias")), tensor)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def write_chat(path):
    config, tokenizer = read(CHAT, "config.json"), read(CHAT, "tokenizer.json")
    writer = begin(path, "llama", config)
    width = config["hidden_size"] // config["num_attention_heads"]
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])
    writer.add_rope_dimension_count(width)
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    add_words(writer, tokenizer, str)
    writer.add_token_merges(tokenizer["model"]["merges"])
    writer.add_bos_token_id(config["bos_token_id"])
    writer.add_eos_token_id(config["eos_token_id"])
    writer.add_add_bos_token(False)
    writer.add_chat_template(read(CHAT, "tokenizer_config.json")["chat_template"])

    def prepared(name, tensor):
        if "q_proj" in name or "k_proj" in name:  # llama.cpp rotates neighbours, and transformers a head's two halves
            tensor = tensor.reshape(-1, 2, width // 2, tensor.shape[1]).swapaxes(1, 2).reshape(tensor.shape)
        return name, tensor.astype("<f2") if tensor.ndim == 2 else tensor

    finish(writer, gguf.MODEL_ARCH.LLAMA, config, (prepared(*each) for each in tensors(CHAT)))


def write_embedding(path):
    config, tokenizer = read(EMBEDDING, "config.json"), read(EMBEDDING, "tokenizer.json")
    writer, ids = begin(path, "bert", config), tokenizer["model"]["vocab"]
    writer.add_layer_norm_eps(config["layer_norm_eps"])
    writer.add_causal_attention(False)
    writer.add_pooling_type(gguf.PoolingType.MEAN)
    writer.add_tokenizer_model("bert")
    writer.add_token_type_count(config["type_vocab_size"])
    add_words(writer, tokenizer, lambda word: word[2:] if word.startswith("##") else f"\u2581{word}")
    writer.add_bos_token_id(ids["[CLS]"])
    writer.add_sep_token_id(ids["[SEP]"])
    writer.add_unk_token_id(ids["[UNK]"])
    finish(writer, gguf.MODEL_ARCH.BERT, config, tensors(EMBEDDING))


if __name__ == "__main__":
    write_chat(Path(sys.argv[1]) / "chat.gguf")
    write_embedding(Path(sys.argv[1]) / "embedding.gguf")
