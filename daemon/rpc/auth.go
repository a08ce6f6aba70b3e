package rpc

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/descriptorpb"
	"gopkg.in/macaroon.v2"

	"github.com/htlc-gp/gpd/internal/durable"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	rootKeyFile  = "macaroon.key"
	adminFile    = "admin.macaroon"
	readOnlyFile = "readonly.macaroon"

	rootKeySize = 32
	// readOnlyCaveat is all that sets the two macaroons apart.
	readOnlyCaveat = "access = readonly"
)

// access is what a call needs, or what a macaroon grants.
type access uint8

const (
	public access = iota + 1
	readOnly
	admin
)

// requiredAccess covers every method that may be called. A control method needs
// the admin macaroon unless its definition says that it has no side effects.
func requiredAccess() map[string]access {
	required := map[string]access{
		grpc_health_v1.Health_Check_FullMethodName:                                   public,
		grpc_health_v1.Health_List_FullMethodName:                                    public,
		grpc_health_v1.Health_Watch_FullMethodName:                                   public,
		grpc_reflection_v1.ServerReflection_ServerReflectionInfo_FullMethodName:      public,
		grpc_reflection_v1alpha.ServerReflection_ServerReflectionInfo_FullMethodName: public,
		controlv1.InterceptorService_Intercept_FullMethodName:                        admin,
	}
	service := controlv1.File_gpd_control_v1_control_proto.Services().Get(0)
	for i := range service.Methods().Len() {
		method := service.Methods().Get(i)
		name := fmt.Sprintf("/%s/%s", service.FullName(), method.Name())
		required[name] = admin
		if method.Options().(*descriptorpb.MethodOptions).GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS {
			required[name] = readOnly
		}
	}
	return required
}

// guard checks each call's macaroon, which takes three HMACs at most.
type guard struct {
	rootKey  []byte
	required map[string]access
}

// loadGuard also writes the two macaroons, which follow from the root key.
func loadGuard(dir string) (*guard, error) {
	key, err := loadRootKey(filepath.Join(dir, rootKeyFile))
	if err != nil {
		return nil, err
	}
	for file, caveats := range map[string][]string{adminFile: nil, readOnlyFile: {readOnlyCaveat}} {
		data, err := bake(key, caveats...)
		if err != nil {
			return nil, err
		}
		if err := durable.WriteFile(filepath.Join(dir, file), data); err != nil {
			return nil, err
		}
	}
	return &guard{rootKey: key, required: requiredAccess()}, nil
}

func loadRootKey(path string) ([]byte, error) {
	key, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		key = make([]byte, rootKeySize)
		rand.Read(key)
		return key, durable.WriteFile(path, key)
	}
	if err == nil && len(key) != rootKeySize {
		err = fmt.Errorf("%s is damaged: delete it to get new macaroons", path)
	}
	return key, err
}

func bake(rootKey []byte, caveats ...string) ([]byte, error) {
	m, err := macaroon.New(rootKey, []byte("gpd/1"), "gpd", macaroon.V2)
	if err != nil {
		return nil, err
	}
	for _, caveat := range caveats {
		if err := m.AddFirstPartyCaveat([]byte(caveat)); err != nil {
			return nil, err
		}
	}
	return m.MarshalBinary()
}

func (g *guard) check(ctx context.Context, method string) error {
	required, known := g.required[method]
	if !known {
		return status.Errorf(codes.PermissionDenied, "no macaroon allows %s", method)
	} else if required == public {
		return nil
	}
	tokens := metadata.ValueFromIncomingContext(ctx, "macaroon")
	if len(tokens) != 1 {
		return status.Error(codes.Unauthenticated, `send one macaroon, hex-encoded, in the metadata key "macaroon"`)
	}
	granted, err := g.verify(tokens[0])
	if err != nil {
		return status.Errorf(codes.Unauthenticated, "the macaroon is not valid for this node: %v", err)
	}
	if granted < required {
		return status.Errorf(codes.PermissionDenied, "permission denied: %s needs the admin macaroon, and this one is read-only", path.Base(method))
	}
	return nil
}

func (g *guard) verify(token string) (access, error) {
	var m macaroon.Macaroon
	if data, err := hex.DecodeString(token); err != nil || m.UnmarshalBinary(data) != nil {
		return 0, errors.New("malformed")
	}
	caveats, err := m.VerifySignature(g.rootKey, nil)
	if err != nil {
		return 0, errors.New("wrong signature")
	}
	granted := admin
	for _, caveat := range caveats {
		if caveat != readOnlyCaveat {
			return 0, fmt.Errorf("unknown caveat %q", caveat)
		}
		granted = readOnly
	}
	return granted, nil
}

func (g *guard) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	if err := g.check(ctx, info.FullMethod); err != nil {
		return nil, err
	}
	return handler(ctx, request)
}

func (g *guard) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if err := g.check(stream.Context(), info.FullMethod); err != nil {
		return err
	}
	return handler(service, stream)
}
