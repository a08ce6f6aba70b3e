package cli

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
)

// checkingText has every request pass checkText, whether its strings came from
// a flag, a file or standard input.
func checkingText() []grpc.DialOption {
	return []grpc.DialOption{
		grpc.WithUnaryInterceptor(func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, call grpc.UnaryInvoker, options ...grpc.CallOption) error {
			if err := checkText(request); err != nil {
				return err
			}
			return call(ctx, method, request, reply, conn, options...)
		}),
		grpc.WithStreamInterceptor(func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
			stream, err := open(ctx, desc, conn, method, options...)
			return checkedStream{stream}, err
		}),
	}
}

type checkedStream struct{ grpc.ClientStream }

func (c checkedStream) SendMsg(request any) error {
	if err := checkText(request); err != nil {
		return err
	}
	return c.ClientStream.SendMsg(request)
}

// checkText refuses a string that gRPC cannot send. It does not quote it, since
// it may be a secret.
func checkText(request any) error {
	return protorange.Range(request.(proto.Message).ProtoReflect(), func(v protopath.Values) error {
		text, _ := v.Index(-1).Value.Interface().(string)
		if utf8.ValidString(text) {
			return nil
		}
		field := v.Path.Index(-1).FieldDescriptor()
		if field == nil { // an item of a list
			field = v.Path.Index(-2).FieldDescriptor()
		}
		return fmt.Errorf("the %s is not valid UTF-8: convert it from its encoding, as with iconv -f latin1 -t utf-8",
			strings.ReplaceAll(string(field.Name()), "_", " "))
	})
}
