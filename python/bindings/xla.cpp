// The handler of XLA's foreign function interface. It uses the C interface, and only its oldest parts, so
// that one build serves versions of jaxlib both older and newer than the one whose headers it saw.
#include "python/bindings/operation.hpp"

#ifdef PROXFLOCK_HAS_XLA

#include <xla/ffi/api/c_api.h>

#include <algorithm>
#include <exception>
#include <stdexcept>
#include <vector>

namespace proxflock::python {
namespace {

/// XLA refuses a handler that is newer than itself. Early versions pass no `api` here, and take version 0.1.
void describe(const XLA_FFI_Api* api, XLA_FFI_Metadata& metadata) {
  metadata.api_version = {
      .struct_size = XLA_FFI_Api_Version_STRUCT_SIZE,
      .extension_start = nullptr,
      .major_version = XLA_FFI_API_MAJOR,
      .minor_version = std::min(XLA_FFI_API_MINOR, api != nullptr ? api->api_version.minor_version : 1)};
  metadata.traits = 0;  // Not for XLA's own CUDA graphs: a plan's first call allocates.
}

XLA_FFI_Error* fail(const XLA_FFI_Api& api, XLA_FFI_Error_Code code, const char* message) {
  XLA_FFI_Error_Create_Args error{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, message, code};
  return api.XLA_FFI_Error_Create(&error);
}

std::int64_t key_of(const XLA_FFI_Attrs& attributes) {
  if (attributes.size == 1 && attributes.types[0] == XLA_FFI_AttrType_SCALAR) {
    const auto& key = *static_cast<const XLA_FFI_Scalar*>(attributes.attrs[0]);
    if (key.dtype == XLA_FFI_DataType_S64) {
      return *static_cast<const std::int64_t*>(key.value);
    }
  }
  throw std::invalid_argument("expected one attribute, an operation's 64-bit key");
}

std::vector<void*> buffers_of(const XLA_FFI_CallFrame& frame) {
  std::vector<void*> buffers(frame.args.args, frame.args.args + frame.args.size);
  buffers.insert(buffers.end(), frame.rets.rets, frame.rets.rets + frame.rets.size);
  for (void*& buffer : buffers) {
    buffer = static_cast<XLA_FFI_Buffer*>(buffer)->data;
  }
  return buffers;
}

template <Memory kMemory>
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame) noexcept {
  if (frame->extension_start != nullptr && frame->extension_start->type == XLA_FFI_Extension_Metadata) {
    describe(frame->api, *reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame->extension_start)->metadata);
    return nullptr;
  }
  const XLA_FFI_Api& api = *frame->api;
  XLA_FFI_Stream_Get_Args stream{XLA_FFI_Stream_Get_Args_STRUCT_SIZE, nullptr, frame->ctx, nullptr};
  if (XLA_FFI_Error* error = kMemory == Memory::device ? api.XLA_FFI_Stream_Get(&stream) : nullptr) {
    return error;
  }
  try {
    enrolled_operation(key_of(frame->attrs)).run(buffers_of(*frame), {kMemory, stream.stream});
    return nullptr;
  } catch (const std::invalid_argument& error) {
    return fail(api, XLA_FFI_Error_Code_INVALID_ARGUMENT, error.what());
  } catch (const std::exception& error) {
    return fail(api, XLA_FFI_Error_Code_INTERNAL, error.what());
  }
}

}  // namespace

void* xla_handler(Memory memory) {
  return reinterpret_cast<void*>(memory == Memory::host ? handle<Memory::host> : handle<Memory::device>);
}

}  // namespace proxflock::python

#else

void* proxflock::python::xla_handler(Memory /*memory*/) { return nullptr; }

#endif
